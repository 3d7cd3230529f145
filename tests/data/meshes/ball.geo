// gmsh -3 -bin ball.geo, by Gmsh 4.15. hexahedra.msh has -setnumber hexahedra 1 -clscale 9.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 2};
Physical Surface("skin") = {1}; Physical Volume("ball") = {1};
Mesh.MeshSizeMax = 0.5;
If (Exists(hexahedra)) Mesh.SubdivisionAlgorithm = 2; EndIf
